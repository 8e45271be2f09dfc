import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller } from '@nestjs/common';
import { GraphQLModule, GraphQLSchemaHost, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { graphql } from 'graphql';
import { MemokitModule } from 'memokit/nestjs';
import { firstValueFrom } from 'rxjs';
import { Session } from './session.js';

function assertOneValueEach(answers) {
  for (const numbers of answers) assert.equal(new Set(numbers).size, 1);
  assert.equal(new Set(answers.flat()).size, answers.length);
}

const fifty = (ask) => Promise.all(Array.from({ length: 50 }, ask));

@Controller()
class Messages {
  constructor(private readonly session: Session) {}

  @MessagePattern('who')
  who() {
    return this.session.readTwice();
  }
}

test('each microservice message has its own scope', async (t) => {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const settings = { transport: Transport.TCP, options: { host: '127.0.0.1', port: probe.address().port } };
  await once(probe.close(), 'close');
  const module = await Test.createTestingModule({
    imports: [MemokitModule.forRoot()],
    controllers: [Messages],
    providers: [Session],
  }).compile();
  const app = module.createNestMicroservice(settings);
  await app.listen();
  const client = ClientProxyFactory.create(settings);
  t.after(() => Promise.all([client.close(), app.close()]));
  assertOneValueEach(await fifty(() => firstValueFrom(client.send('who', {}))));
});

@Resolver('Viewer')
class Viewers {
  constructor(private readonly session: Session) {}

  @Query('viewer')
  async viewer() {
    return { root: await this.session.readTwice() };
  }

  @ResolveField('field')
  field() {
    return this.session.readTwice();
  }
}

test('each GraphQL operation has its own scope', async (t) => {
  const typeDefs = 'type Viewer { root: [Int] field: [Int] } type Query { viewer: Viewer }';
  const imports = [
    MemokitModule.forRoot(),
    GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs, playground: false }),
  ];
  const app = (
    await Test.createTestingModule({ imports, providers: [Viewers, Session] }).compile()
  ).createNestApplication();
  await app.listen(0, '127.0.0.1');
  t.after(() => app.close());
  const numbersIn = ({ data }) => Object.values(data).flatMap(Object.values).flat();

  const url = `${await app.getUrl()}/graphql`;
  const body = JSON.stringify({ query: '{ a: viewer { root field } b: viewer { root field } }' });
  const overHttp = async () =>
    numbersIn(
      await (
        await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body })
      ).json(),
    );
  assertOneValueEach(await fifty(overHttp));

  const { schema } = app.get(GraphQLSchemaHost);
  assertOneValueEach(
    await fifty(() => graphql({ schema, source: '{ viewer { root } }', contextValue: {} }).then(numbersIn)),
  );
});
