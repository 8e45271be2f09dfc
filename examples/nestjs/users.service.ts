import { Injectable, NotFoundException } from '@nestjs/common';
import { Invalidate, Memoize } from 'memokit';

@Injectable()
export class UsersService {
  private readonly names = new Map([['1', 'Ada']]);
  private lastRequest = 0;

  @Memoize({ ttl: '5m', tags: (id: string) => [`user:${id}`] })
  async find(id: string) {
    if (!this.names.has(id)) throw new NotFoundException(`There is no user ${id}`);
    return { id, name: this.names.get(id) };
  }

  @Invalidate({ tags: (id: string) => [`user:${id}`] })
  async rename(id: string, name: string) {
    this.names.set(id, name);
  }

  /** One value for each request, though this provider is a singleton. */
  @Memoize({ scope: 'request' })
  get requestNumber() {
    return ++this.lastRequest;
  }
}
