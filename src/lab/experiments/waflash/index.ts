import type { Experiment } from '../experiment.js';

export const WAFLASH: Experiment = { source: '', sections: [] };
