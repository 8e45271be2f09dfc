import { Memoize } from 'memokit';
import 'memokit/strict';

export class Users {
  // @ts-expect-error the query has no such field
  @Memoize({ key: (query) => query.idd }) find(query: { id: string }) {
    return query;
  }
}
