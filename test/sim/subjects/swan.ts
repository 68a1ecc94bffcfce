import type { Subject } from './subject.js';

export const swan: Subject = { choose: () => ({}) };
