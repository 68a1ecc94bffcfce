import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { Worker } from 'node:worker_threads';

/** Starts the module `name` that lies beside the module at `besideUrl`, compiled or not, on a new thread. */
export function spawnThread(besideUrl: string, name: string, workerData: unknown): Worker {
  const options = { workerData, execArgv: [] };
  if (!besideUrl.endsWith('.ts')) return new Worker(new URL(`./${name}.js`, besideUrl), options);
  // Run from source: a worker does not inherit the loader that reads TypeScript.
  // Only the ES module build of that loader can register itself.
  const api = createRequire(import.meta.url)
    .resolve('tsx/esm/api')
    .replace(/\.cjs$/, '.mjs');
  const loader = JSON.stringify(pathToFileURL(api).href);
  const entry = JSON.stringify(new URL(`./${name}.ts`, besideUrl).href);
  const script = `import(${loader}).then((tsx) => { tsx.register(); return import(${entry}); });`;
  return new Worker(script, { ...options, eval: true });
}
