import java.util.List;
import org.apache.beam.model.pipeline.v1.RunnerApi.Pipeline;
import org.apache.beam.runners.flink.FlinkJobInvoker;
import org.apache.beam.runners.flink.FlinkJobServerDriver;
import org.apache.beam.runners.flink.FlinkJobServerDriver.FlinkServerConfiguration;
import org.apache.beam.runners.flink.FlinkPipelineOptions;
import org.apache.beam.runners.flink.FlinkPipelineRunner;
import org.apache.beam.runners.jobsubmission.JobInvocation;
import org.apache.beam.runners.jobsubmission.PortablePipelineRunner;
import org.apache.beam.sdk.expansion.service.ExpansionServer;
import org.apache.beam.sdk.expansion.service.ExpansionService;
import org.apache.beam.sdk.io.FileSystems;
import org.apache.beam.sdk.options.PipelineOptionsFactory;
import org.apache.beam.vendor.guava.v32_1_2_jre.com.google.common.util.concurrent.ListeningExecutorService;

/**
 * Beam's Flink job server, but it uploads no jars with a job: the cluster has all 200 MB on its class path already.
 * Beside it runs an expansion service whose Java transforms need no Docker, since they run inside the TaskManagers.
 */
public class JobServer {
  static class Invoker extends FlinkJobInvoker {
    Invoker(FlinkServerConfiguration settings) {
      super(settings);
    }

    @Override
    protected JobInvocation createJobInvocation(
        String id,
        String token,
        ListeningExecutorService executor,
        Pipeline pipeline,
        FlinkPipelineOptions options,
        PortablePipelineRunner unused) {
      FlinkPipelineRunner runner = new FlinkPipelineRunner(options, System.getenv("FLINK_CONF_DIR"), List.of());
      return super.createJobInvocation(id, token, executor, pipeline, options, runner);
    }
  }

  public static void main(String[] args) throws Exception {
    FileSystems.setDefaultPipelineOptions(PipelineOptionsFactory.create());
    String[] expansion = {
      "--defaultEnvironmentType=EMBEDDED",
      "--experiments=use_deprecated_read", // Flink's own source operator then reads, and checkpoints the offsets
      "--filesToStage=" + System.getenv("FLINK_CONF_DIR") + "/helpers.jar", // in place of the whole class path
    };
    ExpansionServer.create(new ExpansionService(expansion), "127.0.0.1", Integer.getInteger("expansion.port"));
    FlinkServerConfiguration settings = FlinkJobServerDriver.parseArgs(args);
    FlinkJobServerDriver.fromConfig(settings, () -> new Invoker(settings)).run();
  }
}
