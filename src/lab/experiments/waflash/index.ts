import type { Experiment } from '../experiment.js';
import { FULL_DRIVE, MIXED, RANDOM_WRITES } from './techniques.js';
import { UNALIGNED_SHARE } from './unaligned-share.js';

export const WAFLASH: Experiment = {
  source: 'WAFLASH: Taming Unaligned Writes in Solid-State Disks (He et al.)',
  sections: [RANDOM_WRITES, MIXED, FULL_DRIVE, UNALIGNED_SHARE],
};
