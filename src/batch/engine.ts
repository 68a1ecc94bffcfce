import { ArrayError } from '../array/api.js';
import type { EngineKind } from '../array/engine.js';

function refuse(): never {
  throw new ArrayError('invalid', 'the batch engine is not available');
}

export const BATCH: EngineKind = {
  knowsVersions: false,
  plan: refuse,
  parsePlan: refuse,
  shape: refuse,
  drive: refuse,
  open: refuse,
  startWorker: refuse,
};
