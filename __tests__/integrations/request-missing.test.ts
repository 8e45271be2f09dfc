import { memoize } from 'memokit';
import { counter, takeReports } from '../support';

test('request scope without memokit/request is reported once, with the fix', () => {
  const cached = memoize(counter(), { scope: 'request' });
  expect([cached(), cached()]).toEqual([1, 2]);
  expect(takeReports()).toMatchObject([
    { code: 'MEMOKIT_NO_REQUEST_SCOPE', message: expect.stringContaining("'memokit/request'") },
  ]);
});
