// npm run example:nestjs
import { BadRequestException, Body, Controller, Get, Module, Param, Put } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { stats } from 'memokit';
import { MemokitModule } from 'memokit/nestjs';
import { UsersService } from './users.service';

@Controller()
class UsersController {
  constructor(private readonly users: UsersService) {}

  @Get('users/:id')
  find(@Param('id') id: string) {
    return this.users.find(id);
  }

  @Put('users/:id')
  async rename(@Param('id') id: string, @Body('name') name: unknown) {
    if (typeof name !== 'string') throw new BadRequestException('Send JSON such as {"name":"Grace"}');
    await this.users.rename(id, name);
    return this.users.find(id);
  }

  @Get('request')
  request() {
    return [this.users.requestNumber, this.users.requestNumber];
  }

  @Get('stats')
  stats() {
    return stats();
  }
}

@Module({ imports: [MemokitModule.forRoot()], controllers: [UsersController], providers: [UsersService] })
class AppModule {}

export async function main(): Promise<string> {
  const app = await NestFactory.create(AppModule, { logger: ['warn', 'error'] });
  await app.enableShutdownHooks().listen(process.env.PORT ?? 0, '127.0.0.1');
  const url = await app.getUrl();
  return `Listening. Try:
  curl ${url}/users/1
  curl ${url}/users/1 -X PUT -H 'content-type: application/json' -d '{"name":"Grace"}'
  curl ${url}/request
  curl ${url}/stats`;
}
