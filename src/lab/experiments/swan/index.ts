import type { Experiment } from '../experiment.js';
import { READS_WITH_PARITY, READS_WITHOUT_PARITY } from './read-latency.js';
import { SUSTAINED_WRITES, TOO_FEW_GROUPS } from './sustained-writes.js';

export const SWAN: Experiment = {
  source:
    'Alleviating Garbage Collection Interference through Spatial Separation in All Flash Arrays (Kim et al., 2019)',
  sections: [SUSTAINED_WRITES, TOO_FEW_GROUPS, READS_WITH_PARITY, READS_WITHOUT_PARITY],
};
