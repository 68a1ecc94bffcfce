import { count } from './array.js';

export const batchCounters = {
  batches: count.describe("The host's batches that were written"),
};
