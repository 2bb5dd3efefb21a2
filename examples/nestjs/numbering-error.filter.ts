import {
  Catch,
  HttpStatus,
  type ArgumentsHost,
  type ExceptionFilter,
  type HttpServer,
} from '@nestjs/common';
import { NumberingError } from 'typeorm-numbering';

/** Answers with what a form needs to show the error beside the right field. */
@Catch(NumberingError)
export class NumberingErrorFilter implements ExceptionFilter {
  constructor(private readonly server: HttpServer) {}

  catch({ code, entity, property, scope }: NumberingError, host: ArgumentsHost) {
    const body = { code, entity, property, scope };
    this.server.reply(host.switchToHttp().getResponse(), body, HttpStatus.UNPROCESSABLE_ENTITY);
  }
}
