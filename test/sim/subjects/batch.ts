import type { Subject } from './subject.js';

export const batch: Subject = { choose: () => ({}) };
