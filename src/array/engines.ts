import { SCALAAFA } from '../scalaafa/engine.js';
import { IoWorker, type IoWorkerConfig } from '../scalaafa/io-worker.js';
import { STRIPE } from '../stripe/engine.js';
import { StripeWorker, type StripeWorkerConfig } from '../stripe/io-worker.js';
import type { IoActor, WorkerEnvironment } from '../threads/worker-environment.js';
import type { EngineName } from './api.js';
import type { EngineKind } from './engine.js';

export const ENGINES: Record<EngineName, EngineKind> = { scalaafa: SCALAAFA, stripe: STRIPE };

/** Each takes the configuration that its engine passed to `startWorkers`. */
export const WORKERS: Record<EngineName, (environment: WorkerEnvironment, config: object) => IoActor> = {
  scalaafa: (environment, config) => new IoWorker(environment, config as IoWorkerConfig),
  stripe: (environment, config) => new StripeWorker(environment, config as StripeWorkerConfig),
};
