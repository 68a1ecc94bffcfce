// Arrays written by released formats. These files are never made again: a later release must open them as they are.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT, startDaemon, temporaryDirectory } from '../support/daemon.js';
import { connect } from '../support/nbd-client.js';
import { runTool } from '../support/tools.js';

const KIB = 1024;
/** Written, overwritten off the block boundaries, trimmed and zeroed. */
const CONTENTS = Buffer.alloc(1024 * KIB)
  .fill(1, 0, 768 * KIB)
  .fill(2, 100 * KIB, 150 * KIB)
  .fill(0, 256 * KIB, 384 * KIB)
  .fill(0, 512 * KIB, 576 * KIB);

it.each(['scalaafa', 'stripe'])(
  'a 2+2 %s array of format 1 opens whole, even with two drives gone',
  async (engine) => {
    const directory = temporaryDirectory();
    await runTool('tar', ['-xzf', join(ROOT, `test/fixtures/format-1/${engine}.tar.gz`), '-C', directory]);
    for (const id of [0, 1]) rmSync(join(directory, `drive-${id}.img`));
    const client = await connect((await startDaemon([], { directory })).uri);
    expect((await client.read(0, CONTENTS.length)).equals(CONTENTS)).toBe(true);
  },
);
