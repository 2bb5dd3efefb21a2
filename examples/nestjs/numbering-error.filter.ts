import {
  Catch,
  HttpStatus,
  type ArgumentsHost,
  type ExceptionFilter,
  type HttpServer,
} from '@nestjs/common';
import { NumberingError } from 'typeorm-numbering';

/** Answers with the cause of the error, and with whose number it is about. */
@Catch(NumberingError)
export class NumberingErrorFilter implements ExceptionFilter {
  constructor(private readonly server: HttpServer) {}

  catch({ code, message, entity, property, scope }: NumberingError, host: ArgumentsHost) {
    const body = { code, message, entity, property, scope };
    this.server.reply(host.switchToHttp().getResponse(), body, HttpStatus.UNPROCESSABLE_ENTITY);
  }
}
