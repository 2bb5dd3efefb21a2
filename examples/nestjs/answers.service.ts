import { Injectable, NotFoundException } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import { Answer } from './answer.entity';

@Injectable()
export class AnswersService {
  constructor(@InjectRepository(Answer) private readonly answers: Repository<Answer>) {}

  add(questionId: number, fields: Partial<Answer>): Promise<Answer> {
    // With an id, save() would update that row.
    return this.answers.save({ ...fields, id: undefined, questionId });
  }

  async find(questionId: number, number: number): Promise<Answer> {
    const answer = await this.answers.findOneBy({ questionId, number });
    if (!answer) throw new NotFoundException();
    return answer;
  }
}
