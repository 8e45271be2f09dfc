import { Memoize } from 'memokit';
import type { ProductData, Upstream } from './upstream';

export class PlainProduct {
  constructor(protected readonly data: ProductData) {}

  get cheapest(): number {
    return Math.min(...this.data.prices);
  }
}

export class PlainCatalogue {
  constructor(protected readonly upstream: Upstream) {}

  async product(id: string): Promise<PlainProduct> {
    return new PlainProduct(await this.upstream.get(id));
  }
}

export class Product extends PlainProduct {
  @Memoize()
  override get cheapest(): number {
    return super.cheapest;
  }
}

export class Catalogue extends PlainCatalogue {
  @Memoize({ ttl: '1h', max: Infinity })
  override async product(id: string): Promise<Product> {
    return new Product(await this.upstream.get(id));
  }
}
