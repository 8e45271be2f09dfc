import { HttpModule, HttpService } from '@nestjs/axios';
import {
  Body,
  Controller,
  Get,
  Inject,
  Injectable,
  Module,
  NotFoundException,
  Param,
  ParseIntPipe,
  Post,
  Query,
  SetMetadata,
  UseGuards,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { ApiOperation } from '@nestjs/swagger';
import { Type } from 'class-transformer';
import { IsInt } from 'class-validator';
import { Dedupe, Memoize } from 'memokit';
import { firstValueFrom, map } from 'rxjs';
import { Session } from './session.js';

class PageDto {
  @Type(() => Number) @IsInt() page: number;
  @Type(() => Number) @IsInt() size: number;
}

@Injectable()
export class Users {
  runs = 0;

  constructor(private readonly http: HttpService) {}

  @Memoize({ scope: 'class' })
  async list(_query: PageDto) {
    return ++this.runs;
  }

  @Memoize()
  fetch(url: string) {
    return this.http.get(url, { proxy: false }).pipe(map(({ data }) => data));
  }

  @Memoize({ ttl: () => 'nonsense' })
  misconfigured() {
    return 'still works';
  }
}

@Injectable()
class RoleGuard {
  constructor(private readonly reflector: Reflector) {}

  canActivate(context) {
    return (
      context.switchToHttp().getRequest().headers.role === this.reflector.get('role', context.getHandler())
    );
  }
}

@Injectable()
class SignGuard {
  constructor(private readonly session: Session) {}

  canActivate(context) {
    const { current } = this.session;
    current.signers = [...(current.signers ?? []), context.switchToHttp().getRequest().headers.caller];
    return true;
  }
}

@Controller()
class Routes {
  runs = 0;

  constructor(
    private readonly users: Users,
    @Inject(Session) private readonly session,
  ) {}

  @Memoize()
  @Get('above/:id')
  @UseGuards(RoleGuard)
  @SetMetadata('role', 'admin')
  @ApiOperation({ summary: 'above' })
  async above(@Param('id', ParseIntPipe) id: number) {
    return { id, run: ++this.runs };
  }

  @Get('below/:id')
  @UseGuards(RoleGuard)
  @SetMetadata('role', 'admin')
  @ApiOperation({ summary: 'below' })
  @Memoize()
  async below(@Param('id', ParseIntPipe) id: number) {
    return { id, run: ++this.runs };
  }

  @Get('missing')
  @Dedupe()
  @Memoize()
  async missing() {
    throw new NotFoundException(`run ${++this.runs}`);
  }

  @Get('list')
  list(@Query() query: PageDto) {
    return this.users.list(query);
  }

  @Get('count')
  count() {
    return ++this.runs;
  }

  @Get('relay/whole')
  relay(@Query('url') url: string) {
    return this.users.fetch(url);
  }

  @Get('relay/first')
  relayFirst(@Query('url') url: string) {
    return firstValueFrom(this.users.fetch(url));
  }

  @Get('who')
  @UseGuards(SignGuard)
  async who() {
    await this.session.readTwice();
    return { signers: this.session.current.signers };
  }

  @Post('who')
  @UseGuards(SignGuard)
  async whoPosts(@Body() body) {
    return { ...(await this.who()), bytes: body.text.length };
  }
}

@Module({ imports: [HttpModule], controllers: [Routes], providers: [Users, Session] })
export class AppModule {}
