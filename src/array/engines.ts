import { BATCH } from '../batch/engine.js';
import { CSAL } from '../csal/engine.js';
import { SCALAAFA } from '../scalaafa/engine.js';
import { STRIPE } from '../stripe/engine.js';
import type { EngineName } from './api.js';
import type { EngineKind } from './engine.js';

export const ENGINES: Record<EngineName, EngineKind> = {
  scalaafa: SCALAAFA,
  stripe: STRIPE,
  batch: BATCH,
  csal: CSAL,
};
