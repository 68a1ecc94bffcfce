import type { Experiment } from '../experiment.js';

export const CSAL: Experiment = { source: '', sections: [] };
