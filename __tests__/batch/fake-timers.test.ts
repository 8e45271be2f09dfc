// This file loads memokit anew in each test, after it has faked the timers.
async function loadedUnder(fakeTimers) {
  jest.resetModules();
  fakeTimers();
  const { batch } = await import('memokit');
  const load = jest.fn(async (ids) => ids);
  const findMany = batch(load);
  return async () => [await Promise.all([findMany([1]), findMany([2])]), load.mock.calls.length];
}

test.each([
  ['restored', () => jest.useRealTimers()],
  ['still fake', () => {}],
  ['restored and faked again', () => jest.useRealTimers().useFakeTimers()],
])('a batch runs if the timers were fake when memokit loaded, and are %s', async (_, change) => {
  const read = await loadedUnder(() => jest.useFakeTimers());
  change();
  expect(await read()).toEqual([[[1], [2]], 1]);
});

test('so it does after a stub that bears no mark of being fake', async () => {
  const { nextTick } = process;
  const read = await loadedUnder(() => (process.nextTick = () => {})).finally(
    () => (process.nextTick = nextTick),
  );
  expect(await read()).toEqual([[[1], [2]], 1]);
});
