import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { Daemon, runAfad, spawnAfad, startDaemon, temporaryDirectory } from '../support/daemon.js';
import { connect } from '../support/nbd-client.js';
import { describeWith } from '../support/tools.js';
import { holds, pattern, store } from './support.js';

const SMALL = ['--size', '8MiB'];
const DATA = pattern(2);

describe('afad serve', () => {
  it('prints where it listens, and keeps unflushed data over SIGTERM and SIGINT', async () => {
    const daemon = await startDaemon([...SMALL, '--volume', 'logs=1MB'], { tcp: true });
    expect(daemon.child.stdout).toContain(`nbd-client 127.0.0.1 ${daemon.port} /dev/nbd0 -N default`);
    expect(daemon.child.stdout).toContain(daemon.uriOf('logs'));
    expect(daemon.child.stderr).toContain('rounded up from 1000000 to 1003520');

    for (const [seed, signal] of (['SIGTERM', 'SIGINT'] as const).entries()) {
      const client = await connect(daemon.uri);
      await client.write(0, pattern(seed));
      // Twice, as under `npm start`.
      daemon.child.process.kill(signal);
      await daemon.stop(signal);
      await client.closed;
      await daemon.start();
      expect(await holds(daemon.uri, pattern(seed))).toBe(true);
    }
  });

  it('refuses a second daemon and a check, but not a start after SIGKILL', async () => {
    const daemon = await startDaemon(SMALL);
    await store(daemon.uri, DATA);
    const refusal = {
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(/^afad: .* is in use by another afad.*\n$/),
    };
    const sameAddresses = ['--nbd', `unix:${daemon.socketPath}`, '--http', new URL(daemon.http).host];
    expect(await runAfad(['serve', daemon.directory, ...sameAddresses])).toMatchObject(refusal);
    expect(await runAfad(['check', daemon.directory])).toMatchObject(refusal);

    await daemon.kill();
    await daemon.start();
    expect(await holds(daemon.uri, DATA)).toBe(true);
    await daemon.stop();
    expect(existsSync(daemon.socketPath)).toBe(false);
  });

  it('says what is wrong in one line, with exit code 2', async () => {
    const daemon = new Daemon();
    for (const args of [['--size', 'big'], ['--colour'], ['--set', 'csal.backend=tape']]) {
      const outcome = await daemon.launch(args).ended;
      expect(outcome).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(/^afad: .*\n$/) });
    }
    expect(existsSync(daemon.directory)).toBe(false);
  });

  it('outlives a hang-up and the reader of its log, and tells scripts its addresses', async () => {
    const directory = temporaryDirectory();
    const config = join(directory, 'my.toml');
    writeFileSync(config, 'size = "8M"\nnbd = "unix:nbd.sock"\nhttp = "127.0.0.1:0"');
    const child = spawnAfad(['serve', directory, '--config', config, '--json']);
    await child.until('the addresses', () => child.stdout.endsWith('\n'));
    const { uri, http, pid } = JSON.parse(child.stdout);
    expect(pid).toBe(child.pid);
    child.process.stderr?.destroy();
    child.process.kill('SIGHUP');
    expect((await fetch(`${http}/v1/drives/0/fail`, { method: 'POST' })).status).toBe(200);
    await store(uri, DATA);
    expect((await child.signal('SIGTERM')).code).toBe(0);
  });
});

describe('afad serve --run', () => {
  const runArguments = (command: string) => ['serve', temporaryDirectory(), ...SMALL, '--run', command];

  it("exits with the command's status, and leaves stdout to it", async () => {
    const { code, stdout, stderr } = await runAfad(
      runArguments('echo "$unixsocket $uri $http $AFAD_URL"; exit 7'),
    );
    const [socket, uri, http, url] = stdout.trimEnd().split(' ');
    expect({ code, stderr, uri, url }).toEqual({
      code: 7,
      stderr: '',
      uri: `nbd+unix:///?socket=${socket}`,
      url: http,
    });
    expect(http).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
    expect(existsSync(join(socket, '..'))).toBe(false);
  });

  it('passes a signal on to the command', async () => {
    const child = spawnAfad(runArguments('echo ready; exec sleep 600'));
    await child.until('the command', () => child.stdout);
    expect((await child.signal('SIGTERM')).code).toBe(143);
  });

  describeWith(['nbdinfo'], 'with a real client', () => {
    it('serves $uri', async () => {
      expect(await runAfad(runArguments('nbdinfo --size "$uri"'))).toMatchObject({
        code: 0,
        stdout: '8388608\n',
      });
    });
  });
});
