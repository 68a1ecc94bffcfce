import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { temporaryDirectory } from '../support/processes.js';
import { busyAddress, holds, http, MIB, pattern, served, snapshot, store } from './support.js';

const DATA = pattern(1);
const SMALL = { size: '4MiB', layout: '2+1' } as const;

async function stoppedArray(options = {}) {
  const directory = temporaryDirectory();
  const array = await served({ directory, ...SMALL, ...options });
  await store(array.uri, DATA);
  await array.stop();
  return directory;
}

describe('a refused start touches nothing', () => {
  it.each([
    ['a layout out of range', async () => ({ layout: '0+1' as const }), /K from 1 to 16/],
    ['a size past the limit', async () => ({ size: '7P' }), /./],
    ['a busy NBD port', async () => ({ nbd: await busyAddress() }), /NBD.*in use/],
    ['a busy HTTP port', async () => ({ http: await busyAddress() }), /HTTP.*in use/],
    ['open HTTP without a token', async () => ({ http: '0.0.0.0:0' }), /needs a bearer token/],
    ['--read-only', async () => ({ set: { readOnly: true } }), /creates none/],
    [
      'too few drives',
      async () => ({ set: { drives: ['/nonexistent/a'] } }),
      /needs 3 drives, but --drive names 1/,
    ],
    ['one drive twice', async () => ({ set: { drives: ['/nonexistent/a', '/nonexistent/./a'] } }), /twice/],
    ['a drive that is no file', async () => ({ set: { drives: ['/dev/null'] } }), /neither a file nor/],
    [
      'a certificate that is none',
      async () => ({ set: { 'tls.cert': '/dev/null', 'tls.key': '/dev/null' } }),
      /TLS/,
    ],
  ])('for %s', async (_, options, message) => {
    const parent = temporaryDirectory();
    await expect(served({ directory: join(parent, 'a/b'), ...SMALL, ...(await options()) })).rejects.toThrow(
      message,
    );
    expect(readdirSync(parent)).toEqual([]);
  });

  it.each(['thesis.tex', 'drive-0.img'])('for a directory that holds a foreign %s', async (name) => {
    const directory = temporaryDirectory();
    writeFileSync(join(directory, name), DATA);
    const before = snapshot(directory);
    await expect(served({ directory, ...SMALL })).rejects.toThrow(`something other than an array (${name})`);
    await expect(served({ directory: join(directory, name), ...SMALL })).rejects.toThrow(
      /is not a directory/,
    );
    expect(snapshot(directory)).toEqual(before);
  });

  it('for a --drive that holds other data', async () => {
    const parent = temporaryDirectory();
    const drives = ['a', 'b', 'c'].map((name) => join(parent, name));
    writeFileSync(drives[2], DATA);
    const before = snapshot(parent);
    await expect(served({ directory: join(parent, 'x/y'), ...SMALL, set: { drives } })).rejects.toThrow(
      drives[2],
    );
    expect(snapshot(parent)).toEqual(before);
  });

  it('for options that differ from the array', async () => {
    const directory = await stoppedArray();
    rmSync(join(directory, 'afad.lock'));
    const before = snapshot(directory);
    await expect(served({ directory, size: '2MiB', layout: '4+1' })).rejects.toThrow(
      /4\+1.*2\+1.*2MiB.*4MiB/,
    );
    expect(snapshot(directory)).toEqual(before);
  });

  it('for a directory whose drives are gone', async () => {
    const directory = await stoppedArray();
    for (const id of [0, 1, 2]) rmSync(join(directory, `drive-${id}.img`));
    const before = snapshot(directory);
    await expect(served({ directory, ...SMALL })).rejects.toThrow(/belonged to an array/);
    expect(snapshot(directory)).toEqual(before);
  });
});

describe('a new array', () => {
  it('may share its directory with lost+found and its own socket, and is private', async () => {
    const directory = temporaryDirectory();
    mkdirSync(join(directory, 'lost+found'), 0o700);
    await served({ directory, ...SMALL, nbd: `unix:${directory}/nbd.sock` });
    const names = readdirSync(directory);
    expect(names).toEqual(expect.arrayContaining(['drive-0.img', 'drive-2.img', 'afad.sqlite', 'nbd.sock']));
    expect(names.filter((name) => (statSync(join(directory, name)).mode & 0o077) !== 0)).toEqual([]);
  });

  it('may have its socket in the directory that it creates', async () => {
    const directory = join(temporaryDirectory(), 'new');
    const array = await served({ directory, ...SMALL, nbd: `unix:${directory}/nbd.sock` });
    expect(await holds(array.uri, Buffer.alloc(4096))).toBe(true);
  });
});

describe('an existing array', () => {
  it('opens under any file names, beside other files and without its database', async () => {
    const directory = await stoppedArray();
    renameSync(join(directory, 'drive-0.img'), join(directory, 'left'));
    renameSync(join(directory, 'drive-1.img'), join(directory, 'drive-0.img'));
    writeFileSync(join(directory, 'notes.txt'), 'mine');
    writeFileSync(join(directory, 'afad.lock'), 'not ours');
    writeFileSync(join(directory, 'afad.sqlite'), DATA);
    const array = await served({ directory });
    expect(await array.status()).toMatchObject({ state: 'healthy', lastRecovery: { source: 'scan' } });
    expect(await holds(array.uri, DATA)).toBe(true);
  });

  it('puts a replacement beside a drive that has taken its file name', async () => {
    const directory = await stoppedArray();
    renameSync(join(directory, 'drive-1.img'), join(directory, 'drive-0.img'));
    const first = await served({ directory });
    await first.replaceDrive(0);
    await first.stop();
    const array = await served({ directory });
    expect((await array.status()).state).toBe('healthy');
    expect(await holds(array.uri, DATA)).toBe(true);
  });

  it('starts from its checkpoint after a clean stop', async () => {
    const array = await served({ directory: await stoppedArray() });
    expect((await array.status()).lastRecovery.source).toBe('checkpoint');
  });

  it('starts with its first options after volumes were grown and deleted', async () => {
    const options = { directory: temporaryDirectory(), ...SMALL, volumes: { logs: '4MiB' } };
    const first = await served(options);
    await http(first.http, 'DELETE', '/v1/volumes/logs');
    await http(first.http, 'PATCH', '/v1/volumes/default', { sizeBytes: 8 * MIB });
    await first.stop();
    await expect(served({ ...options, size: '6MiB' })).rejects.toThrow(/6MiB.*8MiB/);
    const { body } = await http((await served(options)).http, 'GET', '/v1/volumes');
    expect(body).toEqual([{ name: 'default', sizeBytes: 8 * MIB }]);
  });

  it('is not written to under --read-only', async () => {
    const directory = await stoppedArray();
    const before = snapshot(directory, /\.img$/);
    const array = await served({ directory, set: { readOnly: true } });
    expect(await holds(array.uri, DATA)).toBe(true);
    await expect(store(array.uri, DATA)).rejects.toThrow('EPERM');
    for (const path of ['drives/0/replace', 'drives/0/faults', 'volumes']) {
      const body = { 'drives/0/faults': { rotBlocks: 1 }, volumes: { name: 'a', sizeBytes: 4096 } }[path];
      expect((await http(array.http, 'POST', `/v1/${path}`, body)).status, path).toBe(409);
    }
    await array.stop();
    expect(snapshot(directory, /\.img$/)).toEqual(before);
  });
});

describe('drives named by --drive', () => {
  it('serve one daemon at a time, from any directory and by any path', async () => {
    const home = temporaryDirectory();
    const drives = ['a', 'b', 'c'].map((name) => join(home, name));
    const first = await served({ directory: join(home, 'one'), ...SMALL, set: { drives } });
    await store(first.uri, DATA);
    expect(readFileSync(drives[2]).length).toBeGreaterThan(0);

    symlinkSync(drives[1], join(home, 'link'));
    const second = {
      directory: join(home, 'two'),
      set: { drives: [join(home, 'link'), drives[2], drives[0]] },
    };
    await expect(served(second)).rejects.toThrow(/link is in use by another afad/);
    expect(existsSync(second.directory)).toBe(false);
    await first.stop();
    expect(await holds((await served(second)).uri, DATA)).toBe(true);
    await expect(served({ directory: join(home, 'one') })).rejects.toThrow(/name them with --drive/);
  });

  it('are not taken for a new array in the directory of an old one', async () => {
    const drives = ['a', 'b', 'c'].map((name) => join(temporaryDirectory(), name));
    await expect(served({ directory: await stoppedArray(), set: { drives } })).rejects.toThrow(
      /no --drive is a drive/,
    );
  });
});
