import type { Subject } from './subject.js';

export const waflash: Subject = { choose: () => ({}) };
