import { closeSync, openSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { FileMedium } from '../../firmware/index.js';
import { onCleanUp, temporaryDirectory } from '../support/processes.js';

const MIB = 2 ** 20;

describe('preparing part of a file', () => {
  it('takes no disk space, harms no write that overtakes it, and may run past the end', async () => {
    const path = join(temporaryDirectory(), 'drive.img');
    const fd = openSync(path, 'w+');
    onCleanUp(() => closeSync(fd));
    const medium = new FileMedium(fd, 'process');
    medium.reset(8 * MIB);
    const data = Buffer.alloc(4160, 7);
    medium.prepare(MIB, 16 * MIB);
    medium.write(data, 0, data.length, 3 * MIB);
    await medium.idle();

    expect(statSync(path).blocks * 512).toBeLessThanOrEqual(2 * MIB);
    const expected = Buffer.alloc(8 * MIB).fill(data, 3 * MIB, 3 * MIB + data.length);
    expect(readFileSync(path).equals(expected)).toBe(true);
  });
});
