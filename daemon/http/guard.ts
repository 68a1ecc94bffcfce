/** Decides who may use the API. Each check throws an `HttpError` to refuse a request. */
import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { HttpError } from './problem.js';

export interface Access {
  token: string | undefined;
  /** Names under which the API may be reached besides `localhost` and IP addresses; `any` for all. */
  allowedHosts: string[] | 'any';
}

function parseUrl(text: string): URL | undefined {
  return URL.canParse(text) ? new URL(text) : undefined;
}

/** A page whose own name is made to resolve to loopback passes the browser's checks, but not this one. */
export function checkHost({ host }: IncomingHttpHeaders, { allowedHosts }: Access): void {
  if (allowedHosts === 'any' || host === undefined) return;
  const name = parseUrl(`http://${host}`)?.hostname ?? '';
  if (name === 'localhost' || isIP(name.replace(/^\[|\]$/g, '')) !== 0 || allowedHosts.includes(name)) return;
  throw new HttpError(
    403,
    `the host ${JSON.stringify(host)} is not allowed; use 127.0.0.1, or add it to allowedHosts`,
  );
}

/** Browsers name the page behind every request that could change anything. Other clients send no Origin. */
export function checkOrigin({ origin, host }: IncomingHttpHeaders): void {
  if (origin === undefined) return;
  const page = parseUrl(origin);
  if (page !== undefined && page.host !== '' && page.host === parseUrl(`${page.protocol}//${host}`)?.host)
    return;
  throw new HttpError(403, `a page from ${JSON.stringify(origin)} may not use this API; only afad's own may`);
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

export function checkToken({ authorization }: IncomingHttpHeaders, { token }: Access): void {
  if (token === undefined) return;
  const presented = /^Bearer +(\S+)$/i.exec(authorization ?? '')?.[1];
  if (presented !== undefined && timingSafeEqual(digest(presented), digest(token))) return;
  const detail = presented === undefined ? 'this daemon needs a bearer token' : 'the bearer token is wrong';
  throw new HttpError(401, detail, { 'www-authenticate': 'Bearer realm="afad"' });
}
