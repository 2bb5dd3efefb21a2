import { Body, Controller, Get, Param, ParseIntPipe, Post } from '@nestjs/common';
import type { Answer } from './answer.entity';
import { AnswersService } from './answers.service';

@Controller('questions/:questionId/answers')
export class AnswersController {
  constructor(private readonly answers: AnswersService) {}

  @Post()
  add(@Param('questionId', ParseIntPipe) questionId: number, @Body() body: Partial<Answer>) {
    return this.answers.add(questionId, body);
  }

  @Get(':number')
  find(
    @Param('questionId', ParseIntPipe) questionId: number,
    @Param('number', ParseIntPipe) number: number,
  ) {
    return this.answers.find(questionId, number);
  }
}
