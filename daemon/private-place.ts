import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Assignment, fromOption } from './config/sources.js';

/** A socket's path may have about 100 bytes, and some CI systems set a longer $TMPDIR. */
const MAX_PARENT_BYTES = 80;

/** A temporary directory, and listeners that collide with no other daemon's. */
export class PrivatePlace {
  readonly path = mkdtempSync(
    join(Buffer.byteLength(tmpdir()) <= MAX_PARENT_BYTES ? tmpdir() : '/tmp', 'afad-'),
  );

  settings(source: string): Assignment[] {
    return [
      fromOption(['nbd'], `unix:${join(this.path, 'nbd.sock')}`, source),
      fromOption(['http'], '127.0.0.1:0', source),
      fromOption(['log', 'level'], 'warn', source),
    ];
  }

  remove(): void {
    rmSync(this.path, { recursive: true, force: true });
  }
}
