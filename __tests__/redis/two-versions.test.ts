// It is in this suite because it builds the releases from git, which takes too long for `npm test`.
import { execFileSync } from 'node:child_process';
import { buildRelease, RELEASES } from '../../scripts/build-release.cjs';

describe.each(RELEASES)('beside memokit %s', (version) => {
  test.each(['first', 'second', 'after the first call'])(
    'which is loaded %s, two versions are reported once',
    (order) => {
      const load = (when) =>
        when === order ? `released = require(${JSON.stringify(buildRelease(version))});` : '';
      const script = `let released;
      const codes = [];
      ${load('first')}
      const { configure, invalidateTags, memoize } = require('memokit');
      ${load('second')}
      configure({ onError: ({ code }) => codes.push(code) });
      memoize(() => 1)();
      ${load('after the first call')}
      const cached = released.memoize(() => ({}));
      const count = codes.length;
      invalidateTags('a');
      console.log(JSON.stringify([count, codes, cached() === cached()]));`;
      expect(JSON.parse(execFileSync(process.execPath, ['-e', script], { encoding: 'utf8' }))).toEqual([
        1,
        ['MEMOKIT_TWO_VERSIONS'],
        true,
      ]);
    },
  );
});
