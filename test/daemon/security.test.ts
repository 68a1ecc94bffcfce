import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { Daemon, runAfad, temporaryDirectory } from '../support/daemon.js';
import { connect } from '../support/nbd-client.js';
import { describeWith, runTool, tryTool } from '../support/tools.js';
import { http, served } from './support.js';

const TOKEN = 'a-token-for-this-test';

function tokenFile(): string {
  const path = join(temporaryDirectory(), 'token');
  writeFileSync(path, `${TOKEN}\n`);
  return path;
}

describe('a foreign web page', () => {
  it('cannot drive the API, while our own page can', async () => {
    const array = await served({ set: { allowedHosts: 'Lab.invalid' } });
    const { port } = new URL(array.http as string);
    const status = async (headers: Record<string, string>, method = 'GET', path = '/v1/array') =>
      (await http(array.http, method, path, undefined, headers)).status;

    for (const origin of [
      'http://page.invalid',
      'null',
      'http://127.0.0.1:1',
      `http://localhost:${port}`,
      'file://',
    ]) {
      expect(await status({ origin }, 'POST', '/v1/drives/0/fail'), origin).toBe(403);
    }
    for (const host of [`page.invalid:${port}`, '127.0.0.1.invalid', 'localhost.invalid', 'a b']) {
      expect(await status({ host, origin: `http://${host}` }, 'POST', '/v1/drives/0/fail'), host).toBe(403);
    }
    for (const host of [`127.0.0.1:${port}`, 'localhost:8080', `[::1]:${port}`, 'lab.invalid']) {
      expect(await status({ host, origin: `http://${host}` }), host).toBe(200);
    }
    expect((await array.status()).state).toBe('healthy');
  });
});

describe('a token', () => {
  it('guards every route but /healthz', async () => {
    const array = await served({ set: { tokenFile: tokenFile() } });
    const get = (path: string, authorization?: string) =>
      http(array.http, 'GET', path, undefined, authorization ? { authorization } : {});
    const { paths } = (await get('/openapi.json', `bearer ${TOKEN}`)).body;
    for (const [path, operations] of Object.entries<object>(paths)) {
      for (const method of Object.keys(operations)) {
        const { status } = await http(array.http, method, path.replace(/\{\w+\}/, '0'));
        expect(status, `${method} ${path}`).toBe(path === '/healthz' ? 200 : 401);
      }
    }
    for (const wrong of [`Bearer ${TOKEN}x`, `Basic ${TOKEN}`, 'Bearer']) {
      expect(await get('/v1/array', wrong)).toMatchObject({
        status: 401,
        headers: { 'www-authenticate': expect.stringContaining('Bearer') },
      });
    }
  });

  it('opens HTTP beyond loopback, is presented by the command line, and is never printed', async () => {
    const daemon = new Daemon([], { env: { AFAD_TOKEN: TOKEN } });
    await daemon.start([
      '--size',
      '8M',
      '--http',
      '0.0.0.0:0',
      '--nbd',
      '0.0.0.0:0',
      '--set',
      'log.level=debug',
    ]);
    expect(await daemon.cli('status')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('--token-file'),
    });
    expect((await daemon.cli('status', '--token-file', tokenFile())).code).toBe(0);
    expect((await runAfad(['stats', '--url', daemon.http], { env: { AFAD_TOKEN: TOKEN } })).code).toBe(0);
    const byName = { host: 'lab.invalid', authorization: `Bearer ${TOKEN}` };
    expect((await http(daemon.http, 'GET', '/v1/array', undefined, byName)).status).toBe(200);

    const { stdout, stderr } = await daemon.stop();
    expect(stderr).toMatch(/NBD on 0\.0\.0\.0:\d+ is not on loopback and accepts plain connections/);
    expect(stdout + stderr).not.toContain(TOKEN);
  });
});

describe('the NBD limits', () => {
  it('reach the server', async () => {
    const array = await served({ set: { 'limits.connections': 1 } });
    const first = await connect(array.uri);
    await expect(connect(array.uri)).rejects.toThrow();
    await first.disconnect();
  });
});

describeWith(['nbdinfo', 'openssl'], 'the TLS options', () => {
  it('make TLS required or optional, and ask for client certificates', async () => {
    // One self-signed certificate plays the authority, the server and the client.
    const [anonymous, known] = [temporaryDirectory(), temporaryDirectory()];
    const [cert, key] = [join(known, 'client-cert.pem'), join(known, 'client-key.pem')];
    const request = 'req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=afad';
    await runTool('openssl', [
      ...request.split(' '),
      '-addext',
      'subjectAltName=IP:127.0.0.1',
      '-keyout',
      key,
      '-out',
      cert,
    ]);
    for (const folder of [anonymous, known]) copyFileSync(cert, join(folder, 'ca-cert.pem'));

    const daemon = new Daemon();
    const admitted = async (...flags: string[]) => {
      const child = daemon.launch([
        '--size',
        '8M',
        '--nbd',
        '127.0.0.1:0',
        '--tls-cert',
        cert,
        '--tls-key',
        key,
        ...flags,
      ]);
      const [, scheme, address] = await child.until('the URI', () => /(nbds?):\/\/(\S+) /.exec(child.stdout));
      const secure = (folder: string) => `nbds://${address}/?tls-certificates=${folder}`;
      const clients = [];
      for (const uri of [`nbd://${address}`, secure(anonymous), secure(known)]) {
        clients.push((await tryTool('nbdinfo', ['--size', uri])).code === 0);
      }
      await daemon.stop();
      return [scheme, ...clients];
    };
    expect(await admitted()).toEqual(['nbds', false, true, true]);
    expect(await admitted('--tls', 'optional')).toEqual(['nbd', true, true, true]);
    expect(await admitted('--tls-client-ca', cert)).toEqual(['nbds', false, false, true]);
  });
});
