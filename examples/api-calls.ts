// API calls cached by URL and options, for a while. A failure is not kept.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Memoize } from 'memokit';

export class Api {
  @Memoize({ ttl: '30s' })
  async get(url: string, options: RequestInit = {}): Promise<string> {
    const response = await fetch(url, options);
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
    return response.text();
  }
}

/** `wait` may let time pass before the last call. */
export async function main(wait?: () => void) {
  let requests = 0;
  const server = createServer((request, response) => {
    response
      .writeHead(++requests === 1 ? 503 : 200)
      .end(`answer ${requests} in ${request.headers['accept-language']}`);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/news`;
  const api = new Api();
  const news = (language: string) => api.get(url, { headers: { 'accept-language': language } }).catch(String);

  const answers = [await news('en'), await news('en'), await news('en'), await news('de')];
  wait?.();
  answers.push(await news('en'));
  server.close().closeAllConnections();
  return answers;
}
