import { afterAll, beforeEach } from 'vitest';
import { cleanUp, cleanUpMark } from './processes.js';

// What a test starts ends with the test; what a `beforeAll` starts ends with the file.
beforeEach(({ onTestFinished }) => {
  const mark = cleanUpMark();
  onTestFinished(() => cleanUp(mark));
});
afterAll(() => cleanUp());
