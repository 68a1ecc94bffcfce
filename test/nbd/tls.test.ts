import { once } from 'node:events';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import tls from 'node:tls';
import { beforeAll, expect, it } from 'vitest';
import type { NbdTls } from '../../nbd/index.js';
import {
  Cmd,
  encodeOption,
  encodeRequest,
  infoData,
  NbdClient,
  Opt,
  RawConnection,
  Rep,
} from '../support/nbd-client.js';
import { temporaryDirectory, waitFor } from '../support/processes.js';
import { describeWith, runTool, tryTool } from '../support/tools.js';
import { expectBytes, startServer, times } from './harness.js';
import { MiB, noise } from './memory-device.js';

/** A folder laid out as libnbd and qemu expect. Without an issuer, the certificate is an authority's. */
async function issue(role: string, issuer?: string, trusted = issuer): Promise<string> {
  const folder = temporaryDirectory();
  const signing = issuer ? ['-CA', join(issuer, 'ca-cert.pem'), '-CAkey', join(issuer, 'ca-key.pem')] : [];
  const extensions = issuer
    ? ['basicConstraints=critical,CA:FALSE', `extendedKeyUsage=${role}Auth`, 'subjectAltName=IP:127.0.0.1']
    : ['basicConstraints=critical,CA:TRUE', 'keyUsage=keyCertSign'];
  await runTool('openssl', [
    ...'req -x509 -config /dev/null -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256'.split(' '),
    ...[
      '-subj',
      `/CN=${role}`,
      '-keyout',
      join(folder, `${role}-key.pem`),
      '-out',
      join(folder, `${role}-cert.pem`),
    ],
    ...signing,
    ...extensions.flatMap((extension) => ['-addext', extension]),
  ]);
  if (trusted) copyFileSync(join(trusted, 'ca-cert.pem'), join(folder, 'ca-cert.pem'));
  return folder;
}

const pem = (folder: string, name: string) => readFileSync(join(folder, `${name}.pem`), 'utf8');

describeWith(['nbdinfo', 'nbdcopy', 'qemu-img', 'openssl'], 'STARTTLS', () => {
  let authority: string;
  let known: string;
  let stranger: string;
  let identity: { cert: string; key: string };

  beforeAll(async () => {
    authority = await issue('ca');
    known = await issue('client', authority);
    stranger = await issue('client', await issue('ca'), authority);
    const server = await issue('server', authority);
    identity = { cert: pem(server, 'server-cert'), key: pem(server, 'server-key') };
  });

  async function start(settings: Partial<NbdTls> = {}, limits = {}) {
    const served = await startServer({
      tcp: true,
      limits,
      tls: { ...identity, required: false, ...settings },
    });
    const secureUri = (folder: string) =>
      `${served.listener.uri('', { tls: true })}/?tls-certificates=${folder}`;
    const qemuImage = (folder: string) => [
      '--object',
      `tls-creds-x509,id=tls,endpoint=client,dir=${folder}`,
      '--image-opts',
      `driver=nbd,host=127.0.0.1,port=${new URL(served.uri).port},tls-creds=tls`,
    ];
    return { ...served, secureUri, qemuImage };
  }

  async function upgrade(raw: RawConnection, options: tls.ConnectionOptions = {}) {
    expect(await raw.option(Opt.startTls)).toMatchObject([{ type: Rep.ack }]);
    const ca = pem(authority, 'ca-cert');
    const socket = tls.connect({ socket: raw.socket, host: '127.0.0.1', ca, ...options });
    await once(socket, 'secureConnect');
    return new RawConnection(socket);
  }

  it('carries an image in with libnbd and out with qemu', async () => {
    const { secureUri, qemuImage, warnings } = await start({ required: true });
    const [source, copy] = ['source', 'copy'].map((name) => join(temporaryDirectory(), name));
    const image = noise(64 * MiB).fill(0, 24 * MiB);
    writeFileSync(source, image);
    await runTool('nbdcopy', [source, secureUri(authority)]);
    await runTool('qemu-img', ['convert', '-O', 'raw', ...qemuImage(authority), copy]);
    expectBytes(readFileSync(copy), image);
    expect(warnings).toEqual([]);
  });

  it('serves both kinds of client when TLS is optional', async () => {
    const { uri, secureUri } = await start();
    expect(JSON.parse(await runTool('nbdinfo', ['--json', uri])).TLS).toBe(false);
    expect(JSON.parse(await runTool('nbdinfo', ['--json', secureUri(authority)])).TLS).toBe(true);
  });

  it('tells nothing in the clear when TLS is required', async () => {
    const raw = await (await start({ required: true })).greeted();
    for (const option of [Opt.list, Opt.info, Opt.go, Opt.structured, 99]) {
      expect(await raw.option(option, infoData(''))).toMatchObject([{ type: Rep.tlsRequired }]);
    }
    raw.send(encodeOption(Opt.exportName));
    await expect(raw.receive(1)).rejects.toThrow(/closed/);
  });

  it('admits only clients with a certificate from its authority', async () => {
    const { uri, secureUri, qemuImage, greeted, server } = await start({
      clientCa: pem(authority, 'ca-cert'),
    });
    expect(await runTool('nbdinfo', ['--size', secureUri(known)])).toBe(`${64 * MiB}\n`);
    expect(await runTool('qemu-img', ['info', ...qemuImage(known)])).toContain('64 MiB');
    for (const refused of [uri, secureUri(authority), secureUri(stranger)]) {
      expect((await tryTool('nbdinfo', ['--size', refused])).code).toBe(1);
    }
    // Unlike libnbd, Node presents its certificate whoever the server asks for.
    const forged = { cert: pem(stranger, 'client-cert'), key: pem(stranger, 'client-key') };
    await expect(upgrade(await greeted(), forged).then((secure) => secure.go())).rejects.toThrow();
    await waitFor('the refusals', () => server.counters.expelled === 3 && server.counters.open === 0);
  });

  it('speaks TLS 1.2, forgets earlier options, and starts only once', async () => {
    const raw = await (await start({}, { requestsInFlight: 3 })).greeted();
    await raw.option(Opt.structured);
    const secure = await upgrade(raw, { maxVersion: 'TLSv1.2' });
    expect(await secure.option(Opt.startTls)).toMatchObject([{ type: Rep.invalid }]);
    const { sizeBytes, flags } = await secure.go();
    expect(flags).toBe(0xd6d);
    const client = new NbdClient(secure, sizeBytes, flags);
    const data = noise(200 * 9000);
    await Promise.all(times(200, (at) => client.write(at * 9000, data.subarray(at * 9000, (at + 1) * 9000))));
    expectBytes(await client.read(0, data.length), data);
    await client.disconnect();
  });

  it('cleans up after a TLS client that vanishes with replies unread', async () => {
    const { greeted, device, allClosed } = await start();
    const secure = await upgrade(await greeted());
    await secure.go();
    secure.send(...times(8, () => encodeRequest({ type: Cmd.read, length: 32 * MiB })));
    await waitFor('the first read', () => device.seen.length > 0);
    secure.destroy();
    await allClosed();
    expect(device.seen.length).toBeLessThan(8 * 32);
  });

  it('never takes plain text behind STARTTLS for part of the session', async () => {
    const { greeted, warnings } = await start({ required: true });
    const raw = await greeted();
    raw.send(encodeOption(Opt.startTls), encodeOption(Opt.go, infoData('')));
    await expect(raw.receive(21)).rejects.toThrow(/closed/);
    expect(warnings).toEqual([expect.stringContaining('plain text after STARTTLS')]);
  });

  it('ends a TLS handshake that is garbage, or never comes', async () => {
    const { greeted, warnings, allClosed } = await start({}, { handshakeMillis: 3000 });
    const clients = await Promise.all(times(2, () => greeted()));
    await Promise.all(clients.map((raw) => raw.option(Opt.startTls)));
    clients[0].send(noise(500));
    await allClosed();
    expect(warnings).toEqual([expect.stringContaining('TLS failed'), expect.stringContaining('took over')]);
  });

  it('refuses at once a key or a certificate that cannot work', async () => {
    for (const wrong of [{ key: pem(known, 'client-key') }, { key: '' }, { cert: 'x' }, { clientCa: '' }]) {
      await expect(start(wrong)).rejects.toThrow(/Cannot set up TLS/);
    }
  });
});
