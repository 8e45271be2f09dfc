import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Dedupe, Memoize } from 'memokit';
import { MemokitModule } from 'memokit/nestjs';
import { ClsModule, ClsService } from 'nestjs-cls';

test('with the tenant in nestjs-cls, each gets its own result from @Memoize and @Dedupe', async () => {
  let runs = 0;
  @Controller()
  class Shops {
    constructor(private readonly cls: ClsService) {}
    @Memoize() async name() {
      runs++;
      return this.cls.get('tenant');
    }
    @Dedupe() async stock() {
      await sleep(50);
      return this.cls.get('tenant');
    }
    @Get() both() {
      return Promise.all([this.name(), this.stock()]);
    }
  }
  @Module({
    imports: [
      ClsModule.forRoot({
        global: true,
        middleware: { mount: true, setup: (cls, request) => cls.set('tenant', request.headers.tenant) },
      }),
      MemokitModule.forRootAsync({
        inject: [ClsService],
        useFactory: (cls) => ({ partition: () => cls.get('tenant') }),
      }),
    ],
    controllers: [Shops],
  })
  class AppModule {}

  const app = await NestFactory.create(AppModule, { logger: false, forceCloseConnections: true });
  await app.listen(0, '127.0.0.1');
  const address = await app.getUrl();
  const tenants = ['a', 'b', 'a', 'b'];
  const answers = await Promise.all(
    tenants.map(async (tenant) => (await fetch(address, { headers: { tenant } })).json()),
  );
  await app.close();
  assert.deepEqual([answers, runs], [tenants.map((tenant) => [tenant, tenant]), 2]);
});
