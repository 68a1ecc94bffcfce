import { BlockList, isIP, isIPv6 } from 'node:net';

export interface TcpAddress {
  host: string;
  port: number;
}

export type Address = TcpAddress | { path: string };

const TCP = /^(?:(?:\[([^\]]+)\]|([\w.-]+)):)?(\d{1,5})$/;

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

/** `HOST:PORT`, `[IPV6]:PORT`, or `PORT` on loopback. */
export function parseTcpAddress(text: string): TcpAddress | undefined {
  const match = TCP.exec(text.trim());
  if (match === null) return undefined;
  const [, bracketed, host = '127.0.0.1', port] = match;
  if (Number(port) > 65535 || (bracketed !== undefined && !isIPv6(bracketed))) return undefined;
  return { host: bracketed ?? host, port: Number(port) };
}

export function parseAddress(text: string): Address | undefined {
  const path = /^unix:(.+)$/i.exec(text)?.[1];
  return path === undefined ? parseTcpAddress(text) : { path };
}

export function formatAddress(address: Address): string {
  if ('path' in address) return `unix:${address.path}`;
  return `${isIPv6(address.host) ? `[${address.host}]` : address.host}:${address.port}`;
}

/** Names other than `localhost` are not resolved: they count as reachable from outside. */
export function isLoopback(host: string): boolean {
  if (isIP(host) === 0) return host.toLowerCase() === 'localhost';
  return LOOPBACK.check(host, isIPv6(host) ? 'ipv6' : 'ipv4');
}

/** Where a client on this machine finds a listener that may be bound to every address. */
export function reachable({ host, port }: TcpAddress): TcpAddress {
  if (host === '0.0.0.0') return { host: '127.0.0.1', port };
  return { host: host === '::' ? '::1' : host, port };
}
