import autobind from 'autobind-decorator';
import { Batch, Dedupe, Invalidate, Memoize } from 'memokit';
import { counter, legacy, takeReports, thrownBy } from '../support';

test('under a class decorator that returns a subclass, a setter still clears its getter', () => {
  const Extended = (Class) => class extends Class {};
  let scale = 1;
  @Extended
  @Extended
  class Box {
    side = 1;
    @Memoize get size() {
      return this.side;
    }
    set size(side) {
      this.side = side;
    }
    @Memoize static get scale() {
      return scale;
    }
    static set scale(value) {
      scale = value;
    }
  }
  const box = new Box();
  expect([box.size, (box.size = 2), box.size, Box.scale, (Box.scale = 3), Box.scale]).toEqual([
    1, 2, 2, 1, 3, 3,
  ]);
});

// autobind-decorator knows only this dialect.
if (legacy) {
  test('below @autobind a member is cached and bound, and above it the report gives that order', () => {
    const next = counter();
    class Panel {
      @autobind @Memoize below() {
        return [this, next()];
      }
      @Memoize @autobind above() {
        return this;
      }
    }
    expect(takeReports()).toMatchObject([
      { message: expect.stringMatching(/^Panel.above: .*Put that decorator above @Memoize/) },
    ]);
    const panel = new Panel();
    const { below, above } = panel;
    expect([below(), below(), above()]).toEqual([[panel, 1], [panel, 1], panel]);
  });
}

test.each([Memoize, Memoize({ ttl: 1 }), Dedupe, Dedupe(), Batch, Invalidate({ tags: ['a'] })])(
  'the one argument of the proposal of 2018 is met with the setting to change: %#',
  (decorator) => {
    const element = { kind: 'method', key: 'find', placement: 'prototype', descriptor: { value() {} } };
    expect(thrownBy(() => decorator(element))).toMatchObject({
      code: 'MEMOKIT_INVALID_TARGET',
      message: expect.stringMatching(/^find: .*"experimentalDecorators": true/),
    });
  },
);
