import type { Mount } from '../commands/command-set.js';
import { MediumError } from '../platform/medium.js';

export const mountBatch: Mount = () => {
  throw new MediumError('io', 'its command set is not supported');
};
