import { expect, it } from 'vitest';
import { startDaemon } from '../support/daemon.js';
import { connect } from '../support/nbd-client.js';
import { MIB } from './arrays.js';
import { BLOCK, Ledger } from './ledger.js';

it('the ledger objects to old, misplaced, mixed and missing data', async () => {
  const { uri } = await startDaemon(['--size', '4MiB']);
  const client = await connect(uri);
  const ledger = new Ledger(4 * MIB);
  const rewrite = async () => {
    await ledger.change(client, 'write', 0, 2);
    return client.read(0, 2 * BLOCK);
  };
  const superseded = await rewrite();
  const flushed = await rewrite();
  await ledger.flush(client);
  const unflushed = await rewrite();

  await client.write(0, flushed);
  await expect(ledger.verify(uri)).rejects.toThrow('Block 0 holds version 2 of block 0');
  for (const [data, finding] of [
    [superseded, 'version 1 of block 0'],
    [flushed.subarray(BLOCK), 'version 2 of block 1'],
    [Buffer.concat([flushed.subarray(0, 512), unflushed.subarray(512)]), 'bytes that nobody wrote'],
    [Buffer.alloc(BLOCK), 'zeroes'],
  ] as const) {
    await client.write(0, data);
    await expect(ledger.verifyAfterCrash(uri)).rejects.toThrow(`Block 0 holds ${finding}`);
  }

  await client.write(0, flushed);
  await ledger.verifyAfterCrash(uri);
  await client.write(0, unflushed);
  await expect(ledger.verifyAfterCrash(uri)).rejects.toThrow('Block 0 holds version 3');
});
