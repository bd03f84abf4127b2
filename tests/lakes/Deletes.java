import java.util.List;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.iceberg.*;
import org.apache.iceberg.data.GenericFileWriterFactory;
import org.apache.iceberg.data.GenericRecord;
import org.apache.iceberg.data.Record;
import org.apache.iceberg.deletes.BaseDVFileWriter;
import org.apache.iceberg.deletes.PositionDelete;
import org.apache.iceberg.expressions.Literal;
import org.apache.iceberg.hadoop.HadoopTables;
import org.apache.iceberg.io.OutputFileFactory;
import org.apache.iceberg.types.Types;

/** Has Iceberg's own library write a table for each kind of delete file, into the folder that is given. */
public class Deletes {
  static final Schema SCHEMA = new Schema(Types.NestedField.required(1, "id", Types.LongType.get()));
  static final int ROWS = 3000;

  final Table table;
  final OutputFileFactory names;
  final GenericFileWriterFactory writers;

  Deletes(String folder, int version) {
    var settings = Map.of("format-version", "" + version, "write.parquet.row-group-size-bytes", "4000");
    table = new HadoopTables(new Configuration()).create(SCHEMA, PartitionSpec.unpartitioned(), settings, folder);
    names = OutputFileFactory.builderFor(table, 1, 1).build();
    writers = new GenericFileWriterFactory.Builder(table)
        .equalityFieldIds(new int[] {1}).equalityDeleteRowSchema(SCHEMA).build();
  }

  static Record row(long id) {
    return GenericRecord.create(SCHEMA).copy("id", id);
  }

  String append(long first) throws Exception {
    var writer = writers.newDataWriter(names.newOutputFile(), table.spec(), null);
    for (long id = first; id < first + ROWS; id++) writer.write(row(id));
    writer.close();
    table.newAppend().appendFile(writer.toDataFile()).commit();
    return writer.toDataFile().location();
  }

  void deletePositions(List<String> files, int step) throws Exception {
    var writer = writers.newPositionDeleteWriter(names.newOutputFile(), table.spec(), null);
    for (var file : files) {
      for (long at = 0; at < ROWS; at += step) writer.write(PositionDelete.<Record>create().set(file, at));
    }
    writer.close();
    table.newRowDelta().addDeletes(writer.toDeleteFile()).commit();
  }

  void deleteByVectors(List<String> files) throws Exception {
    var puffin = OutputFileFactory.builderFor(table, 1, 2).format(FileFormat.PUFFIN).build();
    var writer = new BaseDVFileWriter(puffin, path -> null);
    for (int number = 0; number < files.size(); number++) {
      for (long at = 0; at < ROWS; at += 3 + number) writer.delete(files.get(number), at, table.spec(), null);
    }
    writer.close();
    var commit = table.newRowDelta();
    writer.result().deleteFiles().forEach(commit::addDeletes);
    commit.commit();
  }

  void deleteEqual(long id) throws Exception {
    var writer = writers.newEqualityDeleteWriter(names.newOutputFile(), table.spec(), null);
    writer.write(row(id));
    writer.close();
    table.newRowDelta().addDeletes(writer.toDeleteFile()).commit();
  }

  public static void main(String[] arguments) throws Exception {
    var positions = new Deletes(arguments[0] + "/positions", 2);
    var files = List.of(positions.append(0), positions.append(ROWS));
    positions.deletePositions(files, 7);
    positions.deletePositions(files.subList(1, 2), 5);

    var vectors = new Deletes(arguments[0] + "/vectors", 3);
    vectors.deleteByVectors(List.of(vectors.append(0), vectors.append(ROWS)));
    vectors.table.updateSchema().addColumn("unit", Types.StringType.get(), Literal.of("kg")).commit();

    var equal = new Deletes(arguments[0] + "/equal", 2);
    equal.append(0);
    equal.deleteEqual(1);
    System.exit(0);
  }
}
