import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { json } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { Controller, Get, Module, Res, StreamableFile, ValidationPipe } from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Test } from '@nestjs/testing';
import { Memoize } from 'memokit';
import { MemokitModule } from 'memokit/nestjs';
import { AppModule, Users } from './app.js';
import { Session } from './session.js';

@Module({ providers: [{ provide: 'ENABLED', useValue: false }], exports: ['ENABLED'] })
class SettingsModule {}

for (const Adapter of [ExpressAdapter, FastifyAdapter]) {
  async function serve(t, imports = [MemokitModule.forRoot()]) {
    const warnings = [];
    const logger = { log() {}, error: console.error, warn: (message) => warnings.push(message) };
    const module = await Test.createTestingModule({ imports: [...imports, AppModule] })
      .setLogger(logger)
      .compile();
    const app = module
      .createNestApplication(new Adapter())
      .useGlobalPipes(new ValidationPipe({ transform: true }));
    await app.setGlobalPrefix('api', { exclude: ['who'] }).listen(0, '127.0.0.1');
    const url = await app.getUrl();
    const agent = new Agent({ keepAlive: true, maxSockets: 100 });
    const ask = async (path, headers = {}, body = undefined) => {
      const sent = request(url + path, {
        agent,
        method: body ? 'POST' : 'GET',
        headers: { ...headers, ...(body && { 'content-type': 'application/json' }) },
      });
      const [response] = await once(sent.end(body && JSON.stringify(body)), 'response');
      return { status: response.statusCode, body: await json(response), reused: sent.reusedSocket };
    };
    let closing;
    const close = () => (closing ??= (agent.destroy(), app.close()));
    t.after(close);
    return { app, url, ask, warnings, close };
  }

  // A member reports once, so each adapter has these of its own.
  @Controller()
  class Mistakes {
    @Get('file')
    @Memoize()
    async file() {
      await new Promise(setImmediate);
      return new StreamableFile(Buffer.from('"content"'));
    }

    @Get('by-hand')
    @Memoize()
    byHand(@Res() response) {
      response.send('"sent"');
    }
  }
  @Module({ controllers: [Mistakes] })
  class MistakesModule {}

  describe(Adapter.name, () => {
    test("500 concurrent requests never see one another's values, which are then collected", async (t) => {
      const { app, ask } = await serve(t);
      const body = { text: 'x'.repeat(90_000) };
      const wave = () =>
        Promise.all(
          Array.from({ length: 500 }, (_, i) => ask('/who', { caller: `${i}` }, i % 2 ? body : undefined)),
        );
      const answers = [...(await wave()), ...(await wave())];
      answers.forEach((answer, i) =>
        assert.deepEqual(answer.body, { signers: [`${i % 500}`], ...(i % 2 && { bytes: 90_000 }) }),
      );
      assert.ok(answers.some(({ reused }) => reused));

      const { made } = app.get(Session);
      for (let i = 0; i < 3; i++) await new Promise(setImmediate).then(() => globalThis.gc());
      assert.deepEqual([made.length, made.filter((ref) => ref.deref()).length], [1000, 0]);
    });

    for (const place of ['above', 'below']) {
      test(`the decorator works ${place} route, guard, metadata and Swagger decorators, without the module`, async (t) => {
        const { app, ask } = await serve(t, []);
        const admin = async (id) => (await ask(`/api/${place}/${id}`, { role: 'admin' })).body;
        assert.deepEqual(
          [await admin(7), await admin(7), await admin(8)],
          [
            { id: 7, run: 1 },
            { id: 7, run: 1 },
            { id: 8, run: 2 },
          ],
        );
        assert.equal((await ask(`/api/${place}/7`)).status, 403);
        const { summary, parameters } = SwaggerModule.createDocument(app, new DocumentBuilder().build())
          .paths[`/api/${place}/{id}`].get;
        assert.deepEqual([summary, parameters[0].name, parameters[0].schema.type], [place, 'id', 'number']);
      });
    }

    test('an HttpException keeps its status, and is not cached', async (t) => {
      const { ask } = await serve(t);
      const answers = [await ask('/api/missing'), await ask('/api/missing')];
      assert.deepEqual(
        answers.map(({ status, body }) => `${status} ${body.message}`),
        ['404 run 1', '404 run 2'],
      );
    });

    test('a memoized route answers every request for a StreamableFile, and says what to cache', async (t) => {
      const { ask, warnings } = await serve(t, [MemokitModule.forRoot(), MistakesModule]);
      const file = async () => (await ask('/api/file')).body;
      assert.deepEqual([...(await Promise.all([file(), file()])), await file()], Array(3).fill('content'));
      assert.match(warnings.join(), /StreamableFile.*Cache a Buffer/);
    });

    test('a memoized route with @Res() is told to cache its service', async (t) => {
      const { ask, warnings } = await serve(t, [MemokitModule.forRoot(), MistakesModule]);
      for (let wave = 0; wave < 10; wave++)
        await Promise.all(Array.from({ length: 100 }, () => ask('/api/by-hand')));
      assert.match(warnings.join(), /@Res\(\).*Cache the service/);
      assert.equal((await ask('/api/by-hand')).body, 'sent');
    });

    test('equal DTOs hit', async (t) => {
      const { ask } = await serve(t);
      const runs = [];
      for (const query of ['page=1&size=5', 'size=5&page=01', 'page=2&size=5'])
        runs.push((await ask(`/api/list?${query}`)).body);
      assert.deepEqual(runs, [1, 1, 2]);
    });

    for (const how of ['whole', 'first']) {
      test(`an Observable from @nestjs/axios is cached when read ${how}`, async (t) => {
        const { ask, url } = await serve(t);
        const relay = async () => (await ask(`/api/relay/${how}?url=${url}/api/count`)).body;
        assert.deepEqual([...(await Promise.all([relay(), relay()])), await relay()], [1, 1, 1]);
      });
    }

    test("reports go to Nest's logger, without flooding it", async (t) => {
      const { app, warnings } = await serve(t);
      for (let i = 0; i < 5; i++) assert.equal(app.get(Users).misconfigured(), 'still works');
      assert.equal(warnings.length, 1);
      assert.match(warnings[0], /MEMOKIT_CALLBACK Users.misconfigured/);
    });

    test('one app leaves neither settings nor entries to the next', async (t) => {
      const disabled = MemokitModule.forRootAsync({
        imports: [SettingsModule],
        inject: ['ENABLED'],
        useFactory: async (enabled) => ({ enabled }),
      });
      const runs = [];
      for (const imports of [[disabled], undefined, undefined]) {
        const { app, ask, close } = await serve(t, imports);
        await ask('/api/list?page=1&size=1');
        await ask('/api/list?page=1&size=1');
        runs.push(app.get(Users).runs);
        await close();
      }
      assert.deepEqual(runs, [2, 1, 1]);
    });
  });
}
