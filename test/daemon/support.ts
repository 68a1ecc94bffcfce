import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { type IncomingMessage, request } from 'node:http';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pino } from 'pino';
import { type ServeOptions, serve } from '../../daemon/index.js';
import { connect } from '../support/nbd-client.js';
import { onCleanUp } from '../support/processes.js';

export const MIB = 1024 * 1024;

/** A small array in this process, stopped when the test ends. */
export async function served(options: ServeOptions = {}) {
  const array = await serve({
    ...(options.directory === undefined && { size: '8MiB' }),
    durability: 'process',
    ...options,
    set: { 'log.level': 'silent', ...options.set },
  });
  onCleanUp(() => array.stop());
  return array;
}

/** Bytes that differ for every seed and block. */
export function pattern(seed: number, length = MIB): Buffer {
  return createHash('shake256', { outputLength: length }).update(String(seed)).digest();
}

export async function store(uri: string, data: Buffer): Promise<void> {
  const client = await connect(uri);
  await client.write(0, data);
  await client.flush();
  await client.disconnect();
}

export async function holds(uri: string, data: Buffer): Promise<boolean> {
  const client = await connect(uri);
  const found = await client.read(0, data.length);
  await client.disconnect();
  return found.equals(data);
}

/** Every file's name and content. */
export function snapshot(directory: string, only = /./): Record<string, string> {
  const digest = (path: string) =>
    statSync(path).isFile() ? createHash('sha1').update(readFileSync(path)).digest('hex') : 'no file';
  const names = readdirSync(directory).filter((name) => only.test(name));
  return Object.fromEntries(names.map((name) => [name, digest(join(directory, name))]));
}

/** Unlike `fetch`, it sends exactly these headers. A string body goes as it is. */
export async function http(
  base: string | undefined,
  method: string,
  path: string,
  body?: unknown,
  headers: Record<string, string> = {},
) {
  const sent = request(`${base}${path}`, { method, headers, agent: false });
  sent.end(typeof body === 'string' ? body : JSON.stringify(body));
  const [response] = (await once(sent, 'response')) as [IncomingMessage];
  const content = await text(response);
  const isJson = response.headers['content-type']?.includes('json');
  return {
    status: response.statusCode,
    headers: response.headers,
    body: isJson ? JSON.parse(content) : content,
  };
}

/** The address of a server of our own that hangs up on everyone. */
export async function busyAddress(): Promise<string> {
  const server = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onCleanUp(() => void server.close());
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

export function capturedLog() {
  const messages: string[] = [];
  return { messages, log: pino({}, { write: (line) => void messages.push(JSON.parse(line).msg) }) };
}
