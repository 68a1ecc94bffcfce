import type { Subject } from './subject.js';

export const csal: Subject = { choose: () => ({}) };
