import { SCALAAFA } from '../scalaafa/engine.js';
import { IoWorker, type IoWorkerConfig } from '../scalaafa/io-worker.js';
import type { IoActor, WorkerEnvironment } from '../threads/worker-environment.js';
import type { EngineName } from './api.js';
import type { EngineKind } from './engine.js';

export const ENGINES: Record<EngineName, EngineKind> = { scalaafa: SCALAAFA };

/** Each takes the configuration that its engine passed to `startWorkers`. */
export const WORKERS: Record<EngineName, (environment: WorkerEnvironment, config: object) => IoActor> = {
  scalaafa: (environment, config) => new IoWorker(environment, config as IoWorkerConfig),
};
