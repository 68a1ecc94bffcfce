export type Lab = typeof import('./index.js');

/** Loaded on demand, so that it costs the daemon's start nothing. */
export function loadLab(): Promise<Lab> {
  return import('./index.js');
}
