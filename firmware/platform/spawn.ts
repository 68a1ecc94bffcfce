import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';

/** Starts the module `name` that lies beside the module at `besideUrl`, compiled or not, on a new thread. */
export function spawnThread(besideUrl: string, name: string, workerData: unknown): Worker {
  const options = { workerData, execArgv: [] };
  if (!besideUrl.endsWith('.ts')) return new Worker(new URL(`./${name}.js`, besideUrl), options);
  // Run from source: a worker does not inherit the loader that reads TypeScript.
  const loader = JSON.stringify(createRequire(import.meta.url).resolve('tsx/esm/api'));
  const entry = JSON.stringify(new URL(`./${name}.ts`, besideUrl).href);
  return new Worker(`require(${loader}).register(); import(${entry});`, { ...options, eval: true });
}
