import { describe, expect, it } from 'vitest';
import {
  Cmd,
  contextData,
  counted,
  Errno,
  encodeOption,
  encodeRequest,
  infoData,
  NbdClient,
  Opt,
  Rep,
  u16,
  u32,
  u64,
} from '../support/nbd-client.js';
import { errnoOf, expectBytes, startServer, times } from './harness.js';
import { MiB, noise } from './memory-device.js';

const types = (replies: { type: number }[]) => replies.map(({ type }) => type);
const ALLOCATION = 'base:allocation';

describe('handshake', () => {
  it('speaks the exact bytes of a minimal GO', async () => {
    const raw = await (await startServer({ sizeBytes: 1024 * MiB })).open();
    expect((await raw.receive(18)).toString('hex')).toBe('4e42444d4147494349484156454f50540003');
    raw.send(u32(3), encodeOption(Opt.go, infoData('')));
    expect((await raw.receive(52)).toString('hex')).toBe(
      '0003e889045565a900000007000000030000000c000000000000400000000d6d0003e889045565a9000000070000000100000000',
    );
  });

  it.each([
    [3, 0],
    [1, 124],
    [0, 124],
  ])('enters by EXPORT_NAME with client flags %i and a pad of %i', async (flags, pad) => {
    const raw = await (await startServer()).greeted(flags);
    raw.send(encodeOption(Opt.exportName, Buffer.from('other')));
    expect(await raw.receive(10 + pad)).toEqual(
      Buffer.concat([u64(64 * MiB), u16(0xd6d), Buffer.alloc(pad)]),
    );
    expect(await new NbdClient(raw, 0, 0).read(0, 8)).toEqual(Buffer.alloc(8));
  });

  it.each([
    ['an unknown option', 99, noise(100), Rep.unsupported],
    ['an unknown option with much data', 99, noise(MiB), Rep.unsupported],
    ['extended headers', 11, undefined, Rep.unsupported],
    ['STARTTLS without a certificate', Opt.startTls, undefined, Rep.policy],
    ['LIST with data', Opt.list, u32(0), Rep.invalid],
    ['STRUCTURED_REPLY with data', Opt.structured, u32(0), Rep.invalid],
    ['GO without data', Opt.go, undefined, Rep.invalid],
    ['GO with a name that overruns', Opt.go, Buffer.concat([u32(2 ** 32 - 1), u16(0)]), Rep.invalid],
    ['GO with surplus data', Opt.go, Buffer.concat([infoData(''), u16(0)]), Rep.invalid],
    ['a name that is not UTF-8', Opt.info, Buffer.concat([u32(1), Buffer.of(255), u16(0)]), Rep.invalid],
    ['a name that is too long', Opt.info, infoData('x'.repeat(4097)), Rep.tooBig],
    ['an option past the limit', Opt.info, noise(16385), Rep.tooBig],
    ['four billion queries', Opt.listContexts, Buffer.concat([counted(''), u32(2 ** 32 - 1)]), Rep.invalid],
    ['a context before structured replies', Opt.setContexts, contextData('', [ALLOCATION]), Rep.invalid],
    ['the contexts of no export', Opt.listContexts, contextData('nope', []), Rep.unknown],
  ])('refuses %s, and goes on', async (_, option, data, reply) => {
    const raw = await (await startServer()).greeted();
    const replies = await raw.option(option, data);
    expect(types(replies)).toEqual([reply]);
    expect(replies[0].data.toString()).toMatch(/\.$/);
    expect(await raw.go()).toEqual({ sizeBytes: 64 * MiB, flags: 0xd6d });
  });

  it('names the exports that exist, briefly, when asked for another', async () => {
    const { connect, devices, device } = await startServer();
    await expect(connect({ name: 'nope' })).rejects.toMatchObject({
      errno: Rep.unknown,
      message: 'No such export. This server has "default", "other".',
    });
    times(1000, (index) => devices.set(`volume-${index}`, device));
    await expect(connect({ name: 'nope' })).rejects.toThrow(/^.{100,1000} \d+ more\.$/);
  });

  it('lists exports, and describes one', async () => {
    const { greeted, devices, device } = await startServer();
    devices.set('größe/a b', device);
    const raw = await greeted();
    const listed = (await raw.option(Opt.list)).slice(0, -1).map(({ data }) => data);
    expect(listed).toEqual(['default', 'other', 'größe/a b'].map(counted));
    const info = await raw.option(Opt.info, infoData('', [1, 3, 3, 77]));
    expect(info.map(({ data }) => data).slice(1, -1)).toEqual([
      Buffer.concat([u16(1), Buffer.from('default')]),
      Buffer.concat([u16(3), u32(1), u32(4096), u32(32 * MiB)]),
    ]);
    expect(await raw.go('größe/a b', true)).toMatchObject({ flags: 0xded });
  });

  it.each([
    [Opt.listContexts, [], [0]],
    [Opt.listContexts, ['base:'], [0]],
    [Opt.listContexts, ['qemu:dirty-bitmap:x', 'base:other'], []],
    [Opt.setContexts, [], []],
    [Opt.setContexts, ['base:'], []],
    [Opt.setContexts, [ALLOCATION, 'x-y:z', ALLOCATION], [1]],
  ])('answers option %i for %j with the context ids %j', async (option, queries, ids) => {
    const raw = await (await startServer()).greeted();
    await raw.option(Opt.structured);
    const replies = await raw.option(option, contextData('', queries));
    expect(replies.pop()?.type).toBe(Rep.ack);
    expect(replies.map(({ data }) => data)).toEqual(
      ids.map((id) => Buffer.concat([u32(id), Buffer.from(ALLOCATION)])),
    );
  });

  it.each([
    ['the same export by its other name', 'default', undefined, 0],
    ['another export', 'other', undefined, Errno.EINVAL],
    ['a failed second selection', '', u32(9), Errno.EINVAL],
  ])('keeps or forgets the context after %s', async (_, name, secondSelection, errno) => {
    const raw = await (await startServer()).greeted();
    await raw.option(Opt.structured);
    await raw.option(Opt.setContexts, contextData('', [ALLOCATION]));
    if (secondSelection) await raw.option(Opt.setContexts, secondSelection);
    await raw.go(name);
    expect(await errnoOf(new NbdClient(raw, 0, 0).blockStatus(0, 512))).toBe(errno);
  });

  it('acknowledges ABORT and closes', async () => {
    const { greeted, server } = await startServer();
    const raw = await greeted();
    expect(types(await raw.option(Opt.abort, u32(1)))).toEqual([Rep.ack]);
    await raw.closed;
    expect(server.counters.expelled).toBe(0);
  });

  it.each([
    ['unknown flags', 7, Buffer.alloc(0), /flags/],
    ['a wrong magic', 3, Buffer.alloc(16), /magic/],
    ['EXPORT_NAME for no export', 3, encodeOption(Opt.exportName, Buffer.from('nope')), /No such export/],
  ])('closes on %s, and logs why', async (_, flags, bytes, reason) => {
    const { greeted, warnings } = await startServer();
    const raw = await greeted(flags);
    raw.send(bytes);
    await expect(raw.receive(1)).rejects.toThrow(/closed/);
    expect(warnings).toEqual([expect.stringMatching(reason)]);
  });

  it('serves a client that says everything in one breath and then hangs up its side', async () => {
    const { open, device } = await startServer({ tcp: true });
    const raw = await open();
    const data = noise(200_000);
    raw.socket.end(
      Buffer.concat([u32(3), encodeOption(Opt.exportName), encodeRequest({ type: Cmd.write, data }, 5n)]),
    );
    expect((await raw.receive(18 + 10 + 16)).toString('hex', 28)).toBe('67446698000000000000000000000005');
    await raw.closed;
    expectBytes(device.contents(0, data.length), data);
  });
});
