import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { Agent, createServer, get } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';

export interface ProductData {
  prices: number[];
}

/** A product server on loopback, and a client for it. */
export class Upstream {
  requests = 0;
  private readonly agent = new Agent({ keepAlive: true });
  private readonly server = createServer({ maxHeaderSize: 2 ** 24 }, (request, response) => {
    this.requests++;
    response.end(JSON.stringify({ prices: [...createHash('sha256').update(request.url!).digest()] }));
  });

  async start(): Promise<void> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
  }

  async get(id: string): Promise<ProductData> {
    const { port } = this.server.address() as AddressInfo;
    const request = get({
      host: '127.0.0.1',
      port,
      path: `/products/${encodeURIComponent(id)}`,
      agent: this.agent,
    });
    const [response] = await once(request, 'response');
    return (await json(response)) as ProductData;
  }

  stop(): void {
    this.agent.destroy();
    this.server.close();
  }
}
