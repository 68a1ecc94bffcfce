import type { Experiment } from '../experiment.js';

export const SWAN: Experiment = { source: '', sections: [] };
