import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { type Command, InvalidArgumentError } from 'commander';
import { readToken } from '../../config/token.js';
import { codeOf, Failure, messageOf, UsageError } from '../../errors.js';
import { printable } from '../output.js';

const DEFAULT_URL = 'http://127.0.0.1:10880';

export interface ClientOptions {
  url?: string;
  tokenFile?: string;
  json?: boolean;
}

export function clientCommand(parent: Command, name: string, description: string): Command {
  return parent
    .command(name)
    .description(description)
    .option('--url <URL>', `the daemon (default: $AFAD_URL, else ${DEFAULT_URL})`)
    .option('--token-file <FILE>', 'its bearer token (default: $AFAD_TOKEN)')
    .option('--json', 'print JSON');
}

export function wholeNumber(given: string): number {
  if (!/^\d{1,15}$/.test(given)) throw new InvalidArgumentError('Expected a whole number.');
  return Number(given);
}

function baseUrl(given: string): string {
  if (given === 'off') throw new UsageError('this daemon runs with --http off, so there is no API to ask');
  const full = given.includes('://') ? given : `http://${/^\d+$/.test(given) ? `127.0.0.1:${given}` : given}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new UsageError(`"${given}" is not the URL of a daemon's HTTP API, such as ${DEFAULT_URL}`);
  }
  return url.origin + url.pathname.replace(/\/+$/, '');
}

/** Built on `node:http`, which loads faster than `fetch` and refuses no port. */
export class Api {
  readonly #base: string;
  readonly #token: string | undefined;

  constructor({ url, tokenFile }: ClientOptions) {
    this.#base = baseUrl(url ?? (process.env.AFAD_URL || DEFAULT_URL));
    this.#token = readToken(tokenFile, process.env);
  }

  get<Result>(path: string): Promise<Result> {
    return this.send('GET', path);
  }

  async send<Result>(method: string, path: string, body?: object): Promise<Result> {
    const { status, type, content } = await this.#exchange(method, path, body).catch((error: unknown) => {
      throw new Failure(
        `no answer from ${this.#base} (${codeOf(error) || messageOf(error)}); ` +
          'start "afad serve", or name its address with --url or $AFAD_URL',
      );
    });
    if (status === 204) return undefined as Result;
    const answer = type.includes('json') ? parseJson(content) : undefined;
    if (answer !== undefined && status < 300) return answer as Result;
    const detail = (answer as { detail?: unknown } | undefined)?.detail;
    if (typeof detail !== 'string')
      throw new Failure(`${this.#base} does not answer like afad (status ${status})`);
    if (status === 400) throw new UsageError(printable(detail));
    throw new Failure(
      printable(detail) + (status === 401 ? '; give it with --token-file or $AFAD_TOKEN' : ''),
    );
  }

  async #exchange(
    method: string,
    path: string,
    body: object | undefined,
  ): Promise<{ status: number; type: string; content: string }> {
    const { request } = await (this.#base.startsWith('https:') ? import('node:https') : import('node:http'));
    const headers = {
      ...(body !== undefined && { 'content-type': 'application/json' }),
      ...(this.#token !== undefined && { authorization: `Bearer ${this.#token}` }),
    };
    // Given apart from the URL, whose parser would resolve a volume named `..`.
    const fullPath = new URL(this.#base).pathname.replace(/\/$/, '') + path;
    const sent = request(this.#base, { path: fullPath, method, headers, agent: false }).end(
      JSON.stringify(body),
    );
    const [response] = (await once(sent, 'response')) as [IncomingMessage];
    // From here on the response reports a broken connection.
    sent.on('error', () => {});
    const { statusCode: status = 0, headers: received } = response;
    return { status, type: received['content-type'] ?? '', content: await text(response) };
  }
}

function parseJson(content: string): unknown {
  try {
    return JSON.parse(content);
  } catch {
    return undefined;
  }
}
