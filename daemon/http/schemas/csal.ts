import { z } from 'zod';
import { count } from './array.js';

export const csalCounters = {
  compactedBytes: count.describe('Bytes that compaction moved from the cache drive to the QLC drive'),
};

export const csalStats = z.object({ cache: z.object({ capacityBytes: count, usedBytes: count }) });
