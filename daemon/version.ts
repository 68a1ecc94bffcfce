import { existsSync, readFileSync } from 'node:fs';

export function packageVersion(): string {
  // The compiled tree lies one folder deeper than the source.
  const source = new URL('../package.json', import.meta.url);
  const manifest = existsSync(source) ? source : new URL('../../package.json', import.meta.url);
  return (JSON.parse(readFileSync(manifest, 'utf8')) as { version: string }).version;
}
