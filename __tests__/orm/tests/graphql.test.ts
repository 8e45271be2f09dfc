import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { ApolloDriver } from '@nestjs/apollo';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { GraphQLModule } from '@nestjs/graphql';
import { Batch, clearAllCaches, cacheOf, invalidateTags } from 'memokit';
import { MemokitModule } from 'memokit/nestjs';
import { Pool } from 'pg';
import { url, useStore } from './support';

const pool = new Pool({ connectionString: url });
const store = useStore('graphql');
let queries = [];

async function select(table, condition, ids) {
  queries.push(`${table} ${ids.length}`);
  return (await pool.query(`SELECT * FROM ${table} WHERE ${condition}`, [ids])).rows;
}

before(() =>
  pool.query(`
    CREATE TABLE teams AS SELECT n % 2 AS org, n AS id, 'Team ' || n AS name FROM generate_series(0, 99) n;
    CREATE TABLE authors AS SELECT n AS id, 'Author ' || n AS name, n % 2 AS org, n % 100 AS team FROM generate_series(0, 199) n;
    CREATE TABLE articles AS SELECT n AS id, n % 200 AS author FROM generate_series(0, 399) n`),
);
after(() => Promise.all([pool.end(), store.close()]));

for (const scope of ['instance', 'cluster']) {
  describe(`GraphQL in ${scope} scope`, () => {
    class Library {
      @Batch({ scope, name: 'authors', ttl: '1h', by: (author) => author.id, tags: (id) => [`author:${id}`] })
      authors(ids) {
        return select('authors', 'id = ANY($1)', ids);
      }
      @Batch({ scope, name: 'teams', ttl: '1h', by: ({ org, id }) => ({ org, id }) })
      teams(ids) {
        return select(
          'teams',
          `org || '/' || id = ANY($1)`,
          ids.map(({ org, id }) => `${org}/${id}`),
        );
      }
      @Batch({ scope, name: 'articles', ttl: '1h', by: (article) => article.author })
      articlesBy(authors) {
        return select('articles', 'author = ANY($1) ORDER BY id', authors);
      }
    }
    const library = new Library();
    const one = ([row]) => row;
    const typeDefs = `
      type Team { name: String }
      type Author { name: String, team: Team, posts: [Post] }
      type Post { id: Int, author: Author }
      type Query { posts(step: Int = 1): [Post] }`;
    const resolvers = {
      Query: {
        posts: async (_, { step }) =>
          (await pool.query('SELECT * FROM articles WHERE id % $1 = 0 ORDER BY id', [step])).rows,
      },
      Post: { author: (post) => library.authors([post.author]).then(one) },
      Author: {
        team: ({ org, team }) => library.teams([{ id: team, org }]).then(one),
        posts: (author) => library.articlesBy([author.id]),
      },
    };
    @Module({
      imports: [
        MemokitModule.forRoot(),
        GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs, resolvers, playground: false }),
      ],
    })
    class AppModule {}

    let app;
    before(async () => {
      app = await NestFactory.create(AppModule, { logger: false, forceCloseConnections: true });
      await app.listen(0, '127.0.0.1');
    });
    after(() => app.close());

    async function ask(query) {
      queries = [];
      const response = await fetch(`${await app.getUrl()}/graphql`, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ query }),
      });
      const { data, errors } = await response.json();
      assert.deepEqual([errors, store.reports], [undefined, []]);
      return { posts: data.posts, queries: queries.sort() };
    }

    test('400 posts by 200 authors take one query cold, none warm, and one for an author who changed', async () => {
      const query = '{ posts { author { name } } }';
      const cold = await ask(query);
      assert.deepEqual(
        [cold.posts.length, cold.posts[207], cold.queries],
        [400, { author: { name: 'Author 7' } }, ['authors 200']],
      );
      assert.deepEqual(await ask(query), { posts: cold.posts, queries: [] });
      invalidateTags('author:7');
      assert.deepEqual((await ask(query)).queries, ['authors 1']);
    });

    test('three levels deep and half warm, it takes one query a level', async () => {
      cacheOf(library, 'authors').clear();
      await ask('{ posts(step: 2) { author { name } } }');
      // What is warm in cluster scope is then in Redis only.
      if (scope === 'cluster') clearAllCaches();
      const { posts, queries } = await ask('{ posts { author { team { name } posts { id } } } }');
      assert.deepEqual(posts[107].author, { team: { name: 'Team 7' }, posts: [{ id: 107 }, { id: 307 }] });
      assert.deepEqual(queries, ['articles 200', 'authors 100', 'teams 100']);
    });
  });
}
