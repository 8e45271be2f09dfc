import { configure } from 'memokit';
import { reports, takeReports } from './index';

beforeEach(() => configure({ enabled: true, onError: (error) => reports.push(error) }));

afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
  // A report that no test asked for is a failure that would otherwise pass unseen.
  expect(takeReports().map((error) => error.message)).toEqual([]);
});
