import type { Experiment } from '../experiment.js';

export const BATCH: Experiment = { source: '', sections: [] };
