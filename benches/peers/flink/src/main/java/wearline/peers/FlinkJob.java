package wearline.peers;

import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.util.Map;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.functions.OpenContext;
import org.apache.flink.api.common.functions.RichFlatMapFunction;
import org.apache.flink.api.common.state.ValueState;
import org.apache.flink.api.common.state.ValueStateDescriptor;
import org.apache.flink.api.common.typeinfo.TypeInformation;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.api.java.tuple.Tuple2;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.base.DeliveryGuarantee;
import org.apache.flink.connector.kafka.sink.KafkaSink;
import org.apache.flink.connector.kafka.source.KafkaSource;
import org.apache.flink.connector.kafka.source.enumerator.initializer.OffsetsInitializer;
import org.apache.flink.connector.kafka.source.reader.deserializer.KafkaRecordDeserializationSchema;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.util.Collector;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.producer.ProducerRecord;

/** Arguments: brokers, input topic, group (also the output topic), checkpoint interval in ms, checkpoint folder. */
public final class FlinkJob {
    public static void main(String[] arguments) throws Exception {
        String output = arguments[2];
        Configuration settings = Configuration.fromMap(Map.of(
                "parallelism.default", "1",
                "pipeline.object-reuse", "true",
                "pipeline.generic-types", "false",
                "state.backend.type", "hashmap",
                "execution.checkpointing.interval", arguments[3] + "ms",
                "execution.checkpointing.dir", "file://" + arguments[4],
                "restart-strategy.type", "none",
                "taskmanager.memory.network.min", "8mb",
                "taskmanager.memory.network.max", "8mb",
                "rest.bind-address", "127.0.0.1"));
        settings.setString("jobmanager.bind-host", "127.0.0.1");
        KafkaSource<Reading> source = KafkaSource.<Reading>builder()
                .setBootstrapServers(arguments[0])
                .setTopics(arguments[1])
                .setGroupId(output)
                .setStartingOffsets(OffsetsInitializer.earliest())
                .setProperty("isolation.level", "read_committed")
                .setProperty("max.poll.records", "5000")
                .setDeserializer(new Parse())
                .build();
        KafkaSink<Tuple2<String, byte[]>> sink = KafkaSink.<Tuple2<String, byte[]>>builder()
                .setBootstrapServers(arguments[0])
                .setDeliveryGuarantee(DeliveryGuarantee.EXACTLY_ONCE)
                .setTransactionalIdPrefix(output)
                .setProperty("transaction.timeout.ms", "60000")
                .setProperty("compression.type", "lz4")
                .setRecordSerializer((projection, context, time) ->
                        new ProducerRecord<>(output, projection.f0.getBytes(StandardCharsets.UTF_8), projection.f1))
                .build();

        StreamExecutionEnvironment environment = StreamExecutionEnvironment.createLocalEnvironment(settings);
        environment
                .fromSource(source, WatermarkStrategy.noWatermarks(), "readings")
                .keyBy(reading -> reading.machine, Types.STRING)
                .flatMap(new Project())
                .sinkTo(sink);
        environment.execute(output);
    }

    private static final class Parse implements KafkaRecordDeserializationSchema<Reading> {
        private transient Reading reading;

        @Override
        public void deserialize(ConsumerRecord<byte[], byte[]> record, Collector<Reading> out) throws IOException {
            if (reading == null) {
                reading = new Reading();
            }
            if (reading.parse(record.value())) {
                out.collect(reading);
            }
        }

        @Override
        public TypeInformation<Reading> getProducedType() {
            return Types.POJO(Reading.class);
        }
    }

    private static final class Project extends RichFlatMapFunction<Reading, Tuple2<String, byte[]>> {
        private transient ValueState<byte[]> machine;

        @Override
        public void open(OpenContext context) {
            machine = getRuntimeContext().getState(new ValueStateDescriptor<>("machine", byte[].class));
        }

        @Override
        public void flatMap(Reading reading, Collector<Tuple2<String, byte[]>> out) throws IOException {
            // Heap state hands out the stored array itself, so a change needs no second look-up.
            byte[] state = machine.value();
            if (state == null) {
                state = Machine.newState();
                machine.update(state);
            }
            byte[] projection = Machine.apply(state, reading);
            if (projection != null) {
                out.collect(Tuple2.of(reading.machine, projection));
            }
        }
    }
}
