import { Column, Entity, PrimaryGeneratedColumn, Unique } from 'typeorm';
import { AttrSequence } from 'typeorm-numbering';

@Entity()
@Unique(['questionId', 'number'])
export class Answer {
  @PrimaryGeneratedColumn() id!: number;
  @Column() questionId!: number;
  @Column() text!: string;

  // The number in the URL: 1, 2, 3 within each question. One in a request's body is ignored.
  @AttrSequence<Answer>({ scope: 'questionId', supplied: 'replace' })
  @Column()
  number!: number;
}
